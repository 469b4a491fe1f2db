"""C drivers written for ESP-IDF, Linux, STM32 and Zephyr."""

import pytest
from hypothesis import strategies as st

from hil import InputError, parts
from tests.support.firmware import CODES, finding

FEW_CODES = CODES | {"n": st.sampled_from([1, 2, 32])}
BURSTS = {
    "linux": """
        #include <linux/gpio/consumer.h>
        #include <linux/module.h>
        static DEFINE_SPINLOCK(lock);
        static int update(struct backlight_device *light) {
            unsigned long flags;
            LOCK;
            for (int n = backlight_get_brightness(light); n--;) {
                struct gpio_desc *line = bl_get_data(light);
                gpiod_set_value(line, 0), udelay(2), gpiod_set_value(line, 1), udelay(2);
            }
            spin_unlock_irq(&lock);
            return msleep(1), 0;
        }
        static const struct backlight_ops ops = {.update_status = update};
        static int probe(struct platform_device *it) {
            void *line = devm_gpiod_get(&it->dev, "enable", GPIOD_OUT_LOW);
            return IS_ERR(devm_backlight_device_register(&it->dev, "light", &it->dev, line, &ops, \
NULL));
        }
        static struct platform_driver driver = {.driver = {.name = "light"}, .probe = probe};
        module_platform_driver(driver);
        MODULE_LICENSE("MIT");
        #define set hil_set_brightness
    """,
    "zephyr": """
        #include <zephyr/drivers/gpio.h>
        LOG_MODULE_REGISTER(light, CONFIG_LED_LOG_LEVEL);
        static const struct gpio_dt_spec line = GPIO_DT_SPEC_INST_GET(0, gpios);
        static int init(const struct device *it) { \
return gpio_pin_configure_dt(&line, GPIO_OUTPUT_INACTIVE); }
        void set(int n) {
            LOCK;
            while (n--) gpio_pin_set_dt(&line, 0), k_busy_wait(2), gpio_pin_set_dt(&line, 1), \
k_busy_wait(2);
            irq_unlock(0), k_msleep(1);
        }
        DEVICE_DT_INST_DEFINE(0, &init, NULL, NULL, NULL, POST_KERNEL, CONFIG_LED_INIT_PRIORITY, \
NULL);
    """,
    "stm32": """
        #include "stm32f4xx_hal.h"
        void hil_probe(void) { \
HAL_GPIO_Init(GPIOA, &(GPIO_InitTypeDef){GPIO_PIN_4, GPIO_MODE_OUTPUT_PP}); }
        void set(int n) {
            LOCK;
            while (n--) HAL_GPIO_WritePin(GPIOA, GPIO_PIN_4, GPIO_PIN_RESET), \
HAL_GPIO_TogglePin(GPIOA, GPIO_PIN_4);
            __enable_irq(), HAL_Delay(1);
        }
    """,
    "esp-idf": """
        #include "driver/gpio.h"
        #include "freertos/task.h"
        void hil_probe(void) { \
ESP_ERROR_CHECK(gpio_config(&(gpio_config_t){BIT64(GPIO_NUM_4), GPIO_MODE_OUTPUT})); }
        void set(int n) {
            portENTER_CRITICAL(&lock);
            while (n--) gpio_set_level(4, 0), esp_rom_delay_us(2), gpio_set_level(4, 1), \
esp_rom_delay_us(2);
            portEXIT_CRITICAL(&lock), vTaskDelay(pdMS_TO_TICKS(LOCK));
        }
    """,
}


@parts("aat1402")
@pytest.mark.parametrize(
    ("platform", "right", "wrong"),
    [
        ("linux", "spin_lock_irqsave(&lock, flags)", "spin_lock(&lock)"),
        ("zephyr", "irq_lock()", "k_sched_lock()"),
        ("stm32", "__disable_irq()", ""),
        ("esp-idf", "20", "1"),
    ],
)
def test_a_platforms_pins_delays_and_locks(compile_text, platform, right, wrong):
    for lock, scenario in ((right, None), (wrong, "interrupt|then set")):
        driver = compile_text(
            BURSTS[platform].replace("LOCK;", lock + ";").replace("(LOCK)", f"({lock})"),
            platform=platform,
            setup="hil_probe()",
            pin_write="1us",
        )
        with finding(scenario):
            driver.check("set(n)", **FEW_CODES)


@parts("aat1402")
@pytest.mark.parametrize(
    ("platform", "call", "scenario"),
    [
        (
            "linux",
            "local_irq_disable(); msleep(1); local_irq_enable()",
            "sleeps with interrupts masked",
        ),
        ("linux", "static DEFINE_MUTEX(lock); mutex_lock(&lock)", "a mutex that it holds"),
        (
            "linux",
            "static DEFINE_MUTEX(lock); local_irq_disable(); mutex_lock(&lock)",
            "takes a mutex with inter",
        ),
        (
            "linux",
            "local_irq_disable(); i2c_smbus_write_byte_data(&hil_i2c_client, 0, 1)",
            "waits for I2C with inter",
        ),
        (
            "linux",
            'local_irq_disable(); spi_write(&hil_spi_device, "a", 1)',
            "waits for SPI with interrupts",
        ),
        (
            "linux",
            "gpio_set_value(4, 0); usleep_range(10, 200); gpio_set_value(4, 1); mdelay(1)",
            "t_low.* 200",
        ),
        ("stm32", "DWT->CYCCNT = 0; while (DWT->CYCCNT < 640); assert(DWT->CYCCNT < 800)", None),
    ],
)
def test_a_platforms_sleeps_and_counters(compile_text, platform, call, scenario):
    with finding(scenario):
        compile_text("", platform=platform).check(
            call, intent=lambda chip: True, interrupts=None, examples=1
        )


@parts("aat2822")
def test_two_lines_on_one_pin_move_together(compile_text):
    driver = compile_text('#include "hil.h"', pins={"en": 4, "wen": 4})
    with pytest.warns(UserWarning, match=r"seq\.enables"):
        driver.check("hil_pin_write(4, 1)", intent=lambda chip: True, interrupts=None, examples=1)
    with pytest.raises(InputError, match="a pin of its own"):
        driver.check("hil_pwm(4, 1000, 1, 2)", intent=lambda chip: True)


TRANSFERS = {
    "linux": {
        "i2c": "i2c_smbus_write_byte_data(&hil_i2c_client, 0, n)",
        "spi": "spi_write(&hil_spi_device, frame, 3)",
    },
    "zephyr": {
        "i2c": "struct i2c_dt_spec it = I2C_DT_SPEC_INST_GET(0); i2c_reg_write_byte_dt(&it, 0, n)",
        "spi": "struct spi_dt_spec it = SPI_DT_SPEC_INST_GET(0, SPI_WORD_SET(8), 0);"
        "struct spi_buf parts[] = {{frame, 1}, {frame + 1, 2}};"
        "struct spi_buf_set set = {parts, 2}; spi_write_dt(&it, &set)",
    },
    "stm32": {
        "i2c": "HAL_I2C_Mem_Write(&hi2c1, 0x6C, 0, I2C_MEMADD_SIZE_8BIT, frame + 2, 1, 10)",
        "spi": "HAL_GPIO_WritePin(GPIOB, GPIO_PIN_1, 0); HAL_SPI_Transmit(&hspi1, frame, 3, 10);"
        "HAL_GPIO_WritePin(GPIOB, GPIO_PIN_1, 1)",
    },
    "esp-idf": {
        "i2c": (
            "i2c_driver_install(0); frame[1] = 0; "
            "i2c_master_write_to_device(0, 0x36, frame + 1, 2, 10)"
        ),
        "spi": "spi_device_interface_config_t config = {0, 1000000, 5}; spi_device_handle_t it;"
        "spi_bus_add_device(SPI2_HOST, &config, &it); "
        "spi_transaction_t sent = {.length = 24, .tx_buffer = frame};"
        "spi_device_transmit(it, &sent)",
    },
}


@parts("aat1236", "aat2400")
@pytest.mark.parametrize("platform", TRANSFERS)
def test_a_platforms_buses(compile_text, datasheet, platform):
    bus = datasheet.interface.bus
    source = f"void set(int n) {{ uint8_t frame[] = {{0xA0, 0, n}}; {TRANSFERS[platform][bus]}; }}"
    pins, name = ({"en": 4}, "BR_CTRL") if bus == "i2c" else ({"en": 4, "cs": 17}, "DOT1")
    driver = compile_text(
        source,
        platform=platform,
        pins=pins,
        setup="hil_pin_write(4, 1); hil_delay_ms(1)",
        address=0x36 if bus == "i2c" else 0xA0,
    )
    assert driver.check(
        "set(n)", n=st.integers(1, 3), intent=lambda chip, n: chip.register(name) == n, examples=1
    ).runs
